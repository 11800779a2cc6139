// Pages of a listed origin and of another try to store, list and read a file.

import assert from "node:assert/strict";
import { newPage, origin, withBrowser } from "./driver.mjs";

async function work({ url, login }) {
  const headers = { Authorization: `Basic ${btoa(login)}` };
  const stored = await fetch(url, { method: "PUT", headers, body: "content" });
  const listed = await fetch(url, { method: "PROPFIND", headers: { ...headers, Depth: "0" } });
  const read = await fetch(url, { headers: { ...headers, Range: "bytes=3-" } });
  const withCookies = await fetch(url, { headers, credentials: "include" }).catch(() => null);
  return [stored.headers.has("ETag"), listed.status, await read.text(), withCookies];
}

await withBrowser(async () => {
  const page = await newPage();
  const tryFrom = async (address, name) => {
    await page.goto(address);
    return page.evaluate(work, { url: `${origin}/m/${name}`, login: process.env.LOGIN });
  };
  assert.deepEqual(await tryFrom(process.env.LISTED, "listed"), [true, 207, "tent", null]);
  await assert.rejects(tryFrom(process.env.OTHER, "other"), /Failed to fetch/);
});
