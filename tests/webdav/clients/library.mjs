// What people do with npm's webdav. It leaves the home empty.
import assert from "node:assert/strict";
import { AuthType, createClient } from "webdav";

const token = { access_token: process.env.FEDAV_PASSWORD, token_type: "Bearer" };
const client = createClient(process.env.FEDAV_URL, { authType: AuthType.Token, token });

await client.createDirectory("/home/d/sub", { recursive: true });
await client.putFileContents("/home/d/sub/größe #1", "content");
assert.equal(await client.putFileContents("/home/d/sub/größe #1", "other", { overwrite: false }), false);
await client.copyFile("/home/d/sub", "/home/copy");
await client.moveFile("/home/copy", "/home/d/moved");
const files = await client.getDirectoryContents("/", { deep: true, glob: "/**/gr*" });
assert.deepEqual(files.map((file) => file.filename).sort(), ["/home/d/moved/größe #1", "/home/d/sub/größe #1"]);
const lock = await client.lock(files[0].filename);
await client.unlock(files[0].filename, lock.token);
assert.equal(await client.getFileContents(files[0].filename, { format: "text" }), "content");
await client.deleteFile("/home/d");
assert.equal(await client.exists("/home/d"), false);
