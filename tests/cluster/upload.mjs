// Uploads FILE into FOLDER as LOGIN, in pieces of SIZE. In the middle of the sixth it prints a line, and stands
// still until its input ends. The next line has the bytes sent and the number of breaks.
import { createReadStream, readFileSync, writeSync } from "node:fs";
import { Upload } from "tus-js-client";

const [file, endpoint, login, size] = process.argv.slice(2);
let [sent, breaks, position, hasPaused] = [0, 0, 0, false];

new Upload(createReadStream(file), {
  endpoint,
  chunkSize: Number(size),
  metadata: { filename: "large" },
  headers: { Authorization: `Basic ${btoa(login)}` },
  onBeforeRequest(request) {
    if (request.getMethod() === "PATCH") {
      position = Number(request.getHeader("Upload-Offset"));
    }
  },
  onProgress(now) {
    sent += Math.max(0, now - position);
    position = Math.max(now, position);
    if (!hasPaused && position > 5.5 * size) {
      hasPaused = true;
      writeSync(1, "midway\n");
      readFileSync(0);
    }
  },
  onShouldRetry() {
    breaks += 1;
    return true;
  },
  onSuccess: () => console.log(JSON.stringify([sent, breaks])),
  onError(error) {
    throw error;
  },
}).start();
