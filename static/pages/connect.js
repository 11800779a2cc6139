import { BASE } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { copyable, heading } from "../lib/widgets.js";

/** @typedef {{title: string, steps: (string | Node)[][]}} Way */

const WINDOWS_SIZE_LIMIT =
  "reg add HKLM\\SYSTEM\\CurrentControlSet\\Services\\WebClient\\Parameters /v FileSizeLimitInBytes /t REG_DWORD /d 4294967295 /f";

/**
 * For a POSIX shell.
 * @param {string} text
 */
const quoted = (text) => (/^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

/**
 * For PowerShell, which takes typographic quotes for plain ones.
 * @param {string} text
 */
const quotedForWindows = (text) => `'${text.replace(/['‘-‛]/g, "$&$&")}'`;

/**
 * @param {string} user
 * @returns {Record<string, Way[]>}
 */
function systems(user) {
  const { origin, host, hostname, port, protocol } = location;
  const secure = protocol === "https:";
  const url = `${origin}${BASE}/`;
  const gvfs = `${secure ? "davs" : "dav"}://${encodeURIComponent(user)}@${host}${BASE}/`;
  const folder = BASE.replaceAll("/", "\\") || "\\DavWWWRoot";
  const share = `\\\\${hostname}${secure ? "@SSL" : ""}${port && `@${port}`}${folder}`;
  const signIn = ["Enter your password, with this user name:", copyable(user)];
  const plainHttp = secure ? "" : " Windows sends passwords over HTTPS only, which this server does not use.";
  return {
    Windows: [
      {
        title: "File Explorer",
        steps: [
          [
            `Start the WebClient service, in PowerShell as administrator.${plainHttp}`,
            copyable("Start-Service WebClient"),
          ],
          ["Right-click This PC, choose Map network drive, and enter this folder:", copyable(url)],
          signIn,
          [
            "For files over 50 MB, raise this limit as administrator, and restart the service:",
            copyable(WINDOWS_SIZE_LIMIT),
          ],
        ],
      },
      {
        title: "PowerShell",
        steps: [
          [
            "Map drive Z:",
            copyable(`net use Z: ${quotedForWindows(share)} * ${quotedForWindows(`/user:${user}`)}`),
          ],
        ],
      },
    ],
    macOS: [
      {
        title: "Finder",
        steps: [["Choose Go, then Connect to Server (⌘K), and enter:", copyable(url)], signIn],
      },
    ],
    Linux: [
      {
        title: "GNOME Files",
        steps: [
          ["Press Ctrl+L and enter:", copyable(gvfs)],
          ["Or mount it from a terminal:", copyable(`gio mount ${quoted(gvfs)}`)],
        ],
      },
      {
        title: "davfs2",
        steps: [
          ["With davfs2 1.6.1, add this line to /etc/davfs2/davfs2.conf:", copyable("buf_size 64")],
          ["Make a mount point:", copyable("mkdir -p ~/fedav")],
          [
            "Mount:",
            copyable(
              `sudo mount -t davfs -o uid=$(id -u),${quoted(`username=${user}`)} ${quoted(url)} ~/fedav`,
            ),
          ],
        ],
      },
    ],
    Phone: [
      { title: "Any WebDAV app", steps: [["Add a WebDAV server with this address:", copyable(url)], signIn] },
    ],
    "Command line": [
      {
        title: "rclone",
        steps: [
          [
            "Add the server:",
            copyable(
              `rclone config create fedav webdav ${quoted(`url=${url}`)} vendor=owncloud ${quoted(`user=${user}`)}`,
            ),
          ],
          ["Set the password: choose to edit the remote named fedav.", copyable("rclone config")],
          ["List your folders:", copyable("rclone lsd fedav:")],
        ],
      },
      {
        title: "curl",
        steps: [
          ["Ask who you are:", copyable(`curl --user ${quoted(user)} ${quoted(`${url}.fedav/whoami`)}`)],
        ],
      },
    ],
  };
}

function ownSystem() {
  const signs = { Phone: /Android|iPhone|iPad/, Windows: /Windows/, macOS: /Macintosh/ };
  return Object.entries(signs).find(([, sign]) => sign.test(navigator.userAgent))?.[0] ?? "Linux";
}

/** @param {Way} way */
function card({ title, steps }) {
  const list = h("ol", { class: "steps" }, ...steps.map((step) => h("li", {}, ...step)));
  return h("section", { class: "card" }, h("h2", {}, title), list);
}

/** @param {import("../lib/api.js").User} user */
export function connectPage(user) {
  const ways = systems(user.address);
  const shown = h("div", { class: "stack" }, ...ways[ownSystem()].map(card));
  const choices = Object.keys(ways).map((name) => {
    const onchange = () => fill(shown, ...ways[name].map(card));
    return h(
      "label",
      {},
      h("input", { type: "radio", name: "system", checked: name === ownSystem(), onchange }),
      name,
    );
  });
  const link = h("a", { href: "#/passwords" }, "app password");
  const advice = user.takes_passwords
    ? ["Use your institute's password, or an ", link, " if your institute asks for a second factor."]
    : ["Your institute's password does not work for mounting. Make an ", link, " first."];
  return [
    heading("Connect", "Mount your files as a drive, with the software that your system already has."),
    h("p", { class: "advice" }, ...advice),
    h("div", { class: "choices", role: "radiogroup", "aria-label": "System" }, ...choices),
    shown,
  ];
}
