// Large uploads go on after a break, and after a reload.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import * as driver from "./driver.mjs";

const { downloaded, follow, press, request, row, see } = driver;
const PIECE = 16 << 20;
const UPLOAD = /\/\.fedav\/uploads\/./;

/** Each request that begins or carries an upload, with a PATCH as its offset. */
const sent = [];

function newFile(name, length) {
  const content = randomBytes(length);
  writeFileSync(name, content);
  sent.length = 0;
  return content;
}

const pick = (page, name) => page.locator("input[multiple]").setInputFiles(name);
const unfinished = async (page) => JSON.parse(await request(page, "GET", "/.fedav/uploads/"));

async function assertStored(page, name, content) {
  await see(page, "1 file uploaded");
  await press(page, "Close uploads");
  assert.ok(content.equals(readFileSync(await downloaded(page, () => follow(page, name)))));
}

/** Resolves when the second piece is on its way, which then never arrives. */
function holdSecondPiece(page) {
  return new Promise((resolve) =>
    page.route(UPLOAD, (route) =>
      route.request().headers()["upload-offset"] === `${PIECE}` ? resolve() : route.continue(),
    ),
  );
}

async function cutInTheMiddleOfAPiece(page) {
  const content = newFile("größe.bin", PIECE + 1000);
  const devtools = await page.context().newCDPSession(page);
  const network = (offline, uploadThroughput) =>
    devtools.send("Network.emulateNetworkConditions", {
      offline,
      latency: 0,
      downloadThroughput: -1,
      uploadThroughput,
    });
  await devtools.send("Network.enable");
  await network(false, 200_000);
  await pick(page, "größe.bin");
  await see(page, /[KM]iB of 16 MiB/);
  await network(true, -1);
  await see(page, "Interrupted");
  await page.route(UPLOAD, (route) => route.fulfill({ status: 503 }), { times: 1 });
  await network(false, -1);
  await assertStored(page, "größe.bin", content);
  assert.deepEqual(
    sent.filter((one) => typeof one === "string"),
    ["POST"],
  );
  await devtools.detach();
}

async function replaceAcrossAReload(page) {
  const content = newFile("größe.bin", PIECE + 2000);
  const held = holdSecondPiece(page);
  await pick(page, "größe.bin");
  await press(page, "Replace");
  await held;
  await page.reload();
  await page.unrouteAll();
  await row(page, "größe.bin").waitFor();
  sent.length = 0;
  await pick(page, "größe.bin");
  await press(page, "Replace");
  await assertStored(page, "größe.bin", content);
  assert.deepEqual(sent, ["POST", PIECE]);
}

async function cancelFreesTheRoom(page) {
  newFile("cancelled.bin", PIECE + 1000);
  const held = holdSecondPiece(page);
  await pick(page, "cancelled.bin");
  await held;
  assert.equal((await unfinished(page)).length, 1);
  await press(page, "Cancel cancelled.bin");
  await see(page, "0 files uploaded, 1 not");
  await press(page, "Close uploads");
  await page.unrouteAll();
  assert.deepEqual(await unfinished(page), []);
}

async function putWhereTusIsRefused(page) {
  const content = newFile("plain.bin", 9 << 20);
  await page.route("**/home/", (route) => route.fulfill({ status: 403 }), { times: 1 });
  await pick(page, "plain.bin");
  await assertStored(page, "plain.bin", content);
  assert.deepEqual(sent, ["POST", "PUT"]);
}

await driver.withBrowser(async () => {
  const page = await driver.signIn("alice@alpha.example", "#/files/home");
  await see(page, "This folder is empty");
  page.on("request", (one) => {
    if (one.method() === "PATCH") sent.push(Number(one.headers()["upload-offset"]));
    else if (["POST", "PUT"].includes(one.method())) sent.push(one.method());
  });
  for (const step of [cutInTheMiddleOfAPiece, replaceAcrossAReload, cancelFreesTheRoom, putWhereTusIsRefused])
    await step(page);
});
