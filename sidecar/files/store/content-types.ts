const TEXT = "text/plain; charset=utf-8";
export const HTML = "text/html; charset=utf-8";

/** The types that files are served with, by extension. The routes' sandbox keeps a page out of the edge's origin. */
const TYPES = new Map(
  Object.entries({
    mp4: "video/mp4",
    m4v: "video/mp4",
    m4s: "video/iso.segment",
    mov: "video/quicktime",
    mkv: "video/x-matroska",
    webm: "video/webm",
    ts: "video/mp2t",
    mpg: "video/mpeg",
    m3u8: "application/vnd.apple.mpegurl",
    m3u: "audio/x-mpegurl",
    mpd: "application/dash+xml",
    m4a: "audio/mp4",
    aac: "audio/aac",
    mp3: "audio/mpeg",
    ogg: "audio/ogg",
    opus: "audio/ogg",
    flac: "audio/flac",
    wav: "audio/wav",
    jpg: "image/jpeg",
    jpeg: "image/jpeg",
    png: "image/png",
    gif: "image/gif",
    webp: "image/webp",
    avif: "image/avif",
    // An img element runs no script of an SVG, and the sandbox stops that of one which is opened as a page.
    svg: "image/svg+xml",
    html: HTML,
    htm: HTML,
    css: "text/css; charset=utf-8",
    js: "text/javascript; charset=utf-8",
    mjs: "text/javascript; charset=utf-8",
    wasm: "application/wasm",
    woff2: "font/woff2",
    pdf: "application/pdf",
    zip: "application/zip",
    json: "application/json",
    vtt: "text/vtt; charset=utf-8",
    csv: "text/csv; charset=utf-8",
    srt: TEXT,
    txt: TEXT,
  }),
);

/** Takes an extension with its dot. */
export function contentTypeOf(extension: string): string {
  return TYPES.get(extension.slice(1).toLowerCase()) ?? "application/octet-stream";
}
