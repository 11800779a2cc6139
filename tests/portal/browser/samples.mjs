// Small files of each kind that the portal previews.

export const SVG = `<svg xmlns="http://www.w3.org/2000/svg" width="640" height="400">
  <rect width="640" height="400" fill="#123"/><circle cx="320" cy="200" r="120" fill="#4fd1c0"/></svg>`;

export const PDF = `%PDF-1.4
1 0 obj <</Type /Catalog /Pages 2 0 R>> endobj
2 0 obj <</Type /Pages /Kids [3 0 R] /Count 1>> endobj
3 0 obj <</Type /Page /Parent 2 0 R /MediaBox [0 0 300 200]>> endobj
trailer <</Root 1 0 R>>
%%EOF
`;

/** One second of silence. */
export function sound() {
  const wave = Buffer.alloc(44 + 8000, 128);
  wave.write("RIFF....WAVEfmt ");
  wave.write("data", 36);
  // Lengths, and PCM with one channel of 8,000 bytes a second.
  const fields = { 4: 8036, 16: 16, 20: 0x10001, 24: 8000, 28: 8000, 32: 0x80001, 40: 8000 };
  for (const [offset, value] of Object.entries(fields)) wave.writeUInt32LE(value, Number(offset));
  return wave;
}

/** A WebM film 64 pixels wide, which the browser records. */
export async function film(page) {
  const bytes = await page.evaluate(async () => {
    const canvas = Object.assign(document.createElement("canvas"), { width: 64, height: 48 });
    const recorder = new MediaRecorder(canvas.captureStream(), { mimeType: "video/webm;codecs=vp8" });
    const parts = [];
    recorder.ondataavailable = ({ data }) => parts.push(data);
    recorder.start(50);
    while (new Blob(parts).size < 500) {
      canvas.getContext("2d").fillRect(0, 0, 64, 48);
      await new Promise(requestAnimationFrame);
    }
    await new Promise((resolve) => {
      recorder.onstop = resolve;
      recorder.stop();
    });
    return [...new Uint8Array(await new Blob(parts).arrayBuffer())];
  });
  return Buffer.from(bytes);
}
