import { createPrivateKey, type KeyObject } from "node:crypto";
import { readFileSync } from "node:fs";
import { hostname } from "node:os";
import { InvalidArgumentError, type Command, type Option } from "commander";
import { messageOf } from "../common/base/message-of.ts";
import type { OriginList } from "../common/model/file-origins.ts";
import { distributionSettingsProblem } from "../sidecar/core/distribution/distribution-settings.ts";
import type { FileAngelOptions } from "../sidecar/roles/files/angel.ts";
import type { FileSourceOptions } from "../sidecar/roles/files/source.ts";
import { keepHeapSmall } from "../sidecar/roles/heap.ts";
import type { MemberFlags, PodFlags } from "./member.ts";
import { option, withOptions } from "./options.ts";
import { address, podCommand, runAs, settings } from "./pod-command.ts";

type SourceFlags = PodFlags & Omit<FileSourceOptions, "signingKey"> & { pool: string; signingKey: string };

/** Adds the commands of a FileDistribution's pods. */
export function addFileCommands(program: Command): void {
  withOptions(podCommand(program, "file-source", "read a distribution's files once, sign them, and place the peers"), [
    ...versionOptions(),
    option("--pool <name>", "the pool's name, for metrics and logs").makeOptionMandatory(),
    option("--authority <pem>", "the pool's certificate authority").makeOptionMandatory(),
    option("--signing-key <pem>", "the version's Ed25519 key").makeOptionMandatory(),
    option("--files <file>", "the list of the files' URLs, in JSON", originList).makeOptionMandatory(),
    option("--secret-folder <folder>", "with a file for each key of the origin's Secret"),
    option("--settings <json>", "until the operator sends its own", (text) =>
      settings(text, distributionSettingsProblem),
    ).makeOptionMandatory(),
  ]).action(async (options: SourceFlags) => {
    keepHeapSmall();
    const { startFileSource } = await import("../sidecar/roles/files/source.ts");
    const { Authority } = await import("../common/identity/authority.ts");
    const { name = `${hostname()}-source`, host = "127.0.0.1" } = options;
    const { root } = new Authority(options.authority);
    const signingKey = signingKeyIn(options.signingKey);
    await runAs("source", { ...options, channel: "", id: name, host, root }, (pod) =>
      startFileSource(pod, { ...options, signingKey }),
    );
  });

  withOptions(podCommand(program, "file-angel", "pass a share of a distribution's pieces on from the cloud"), [
    ...versionOptions(),
    option("--join <token>", "the pool's invitation for angels").makeOptionMandatory(),
    option("--registrar <address>", "host:port of the distribution's source", address).makeOptionMandatory(),
    option("--public-key <base64>", "of the key that signs the version").makeOptionMandatory(),
  ]).action(async (options: MemberFlags & FileAngelOptions) => {
    const { startFileAngel } = await import("../sidecar/roles/files/angel.ts");
    const { pod: own, member } = await (await import("./member.ts")).readMemberFlags("angel", options);
    await runAs("angel", { ...own, channel: "", pool: member.invitation.channel }, (pod) =>
      startFileAngel(pod, { ...options, ...member }),
    );
  });
}

function versionOptions(): Option[] {
  return [
    option("--distribution <name>", "the distribution's name"),
    option("--distribution-version <id>", "the version of its files"),
    option("--spool-folder <folder>", "where to keep the pieces"),
  ].map((each) => each.makeOptionMandatory());
}

function originList(path: string): OriginList {
  try {
    const list = JSON.parse(readFileSync(path, "utf8")) as OriginList;
    if (Array.isArray(list.files)) return list;
  } catch (error) {
    // JSON's own error would quote the text, and a URL may hold a password.
    if (!(error instanceof SyntaxError)) throw new InvalidArgumentError(`${messageOf(error)}.`);
  }
  throw new InvalidArgumentError('Give a file that has JSON like {"files": [{"url": "https://…"}]}.');
}

/** Commander's own check would repeat a refused value. */
function signingKeyIn(pem: string): KeyObject {
  try {
    const key = createPrivateKey(pem);
    if (key.asymmetricKeyType === "ed25519") return key;
  } catch {
    // The error below says the same.
  }
  throw new Error("--signing-key is not an Ed25519 private key in PEM. Copy it from the distribution's Secret.");
}
