import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect } from "node:net";
import { userInfo } from "node:os";
import { join } from "node:path";
import { ifUnreachable, until } from "../../support/until.ts";
import { scratchFolder } from "../usage.ts";

/** The file-serving settings of Debian's nginx.conf. */
export const AS_DEBIAN = "sendfile on; tcp_nopush on; types { video/mp2t ts; application/vnd.apple.mpegurl m3u8; }";
const TEMPORARIES = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${kind};`);

/** nginx as one process in a folder of its own. It resolves once `port` answers. */
export async function startNginx({ port, http, rtmp }, defer) {
  const folder = scratchFolder(defer);
  const lines = [
    rtmp && "load_module /usr/lib/nginx/modules/ngx_rtmp_module.so;",
    `daemon off; master_process off; pid nginx.pid; user ${userInfo().username}; events { worker_connections 4096; }`,
    http && `http { access_log off; ${TEMPORARIES.join(" ")} ${http} }`,
    rtmp && `rtmp { access_log off; ${rtmp} }`,
  ];
  writeFileSync(join(folder, "nginx.conf"), lines.filter(Boolean).join("\n"));
  const child = spawn("nginx", ["-p", folder, "-c", "nginx.conf", "-e", "stderr"], { stdio: "inherit" });
  await once(child, "spawn").catch(() => Promise.reject(new Error("This needs nginx and libnginx-mod-rtmp.")));
  const exited = once(child, "exit");
  defer(() => (child.kill("SIGKILL"), exited));
  await until("nginx", async () => {
    const socket = connect(port, "127.0.0.1");
    return (await once(socket, "connect").catch(ifUnreachable)) && socket.destroy();
  });
  return { pid: child.pid, folder };
}

/** Puts an edge's three newest segments where nginx serves them. Returns their paths, and the size of the last. */
export async function copyNewestSegments(http, folder) {
  const playlist = await (await fetch(`${http}/live.m3u8`)).text();
  const paths = playlist
    .match(/^segments\/.*/gm)
    .slice(-3)
    .map((name) => `/${name}`);
  let size = 0;
  for (const path of paths) {
    const bytes = Buffer.from(await (await fetch(http + path)).arrayBuffer());
    writeFileSync(join(folder, path.replace("/segments/", "")), bytes);
    size = bytes.length;
  }
  return { paths, size };
}
