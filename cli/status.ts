import { readChannels, type Query } from "./cluster/channel-reader.ts";
import { statusPage } from "./views/status-page.ts";

export type StatusOptions = Omit<Query, "name"> & { readonly json?: boolean };

export async function status(name: string | undefined, options: StatusOptions): Promise<void> {
  const channels = await readChannels({ ...options, name });
  const nowMs = Date.now();
  // Exit when the reader of the output has gone, as in `halocast status | head`.
  process.stdout.on("error", () => process.exit(0));
  if (options.json) for (const channel of channels) console.log(JSON.stringify(channel));
  else if (channels.length > 0) console.log(channels.map((channel) => statusPage(channel, nowMs)).join("\n\n"));
  else
    console.error(`No StreamChannels were found.${options.allNamespaces ? "" : " Add -A to look in every namespace."}`);
}
