import { createPrivateKey, createPublicKey, generateKeyPairSync, sign, verify, type KeyObject } from "node:crypto";
import { Block, type Delivery } from "../../proto/generated/halocast/v1/block.ts";
import type { SignedBlock } from "../overlay/block.ts";

/** A channel's Ed25519 pair, as base64 DER. */
export interface Keys {
  readonly privateKey: string;
  readonly publicKey: string;
}

export type Sign = (block: Block) => SignedBlock;
/** Returns nothing for a block that the channel's source did not sign. */
export type Verify = (delivery: Delivery) => SignedBlock | undefined;

export function generateKeys(): Keys {
  const { privateKey, publicKey } = generateKeyPairSync("ed25519");
  return {
    privateKey: privateKey.export({ type: "pkcs8", format: "der" }).toString("base64"),
    publicKey: publicKey.export({ type: "spki", format: "der" }).toString("base64"),
  };
}

export function signer(privateKey: string): Sign {
  const key = load("private", () =>
    createPrivateKey({ key: Buffer.from(privateKey, "base64"), type: "pkcs8", format: "der" }),
  );
  return (block) => {
    const encoded = Block.encode(block).finish();
    return { ...Block.decode(encoded), encoded, signature: sign(null, encoded, key) };
  };
}

export function verifier(publicKey: string): Verify {
  const key = load("public", () =>
    createPublicKey({ key: Buffer.from(publicKey, "base64"), type: "spki", format: "der" }),
  );
  return ({ block: encoded, signature }) =>
    verify(null, encoded, key, signature) ? { ...Block.decode(encoded), encoded, signature } : undefined;
}

function load(kind: string, create: () => KeyObject): KeyObject {
  try {
    const key = create();
    if (key.asymmetricKeyType === "ed25519") return key;
  } catch {
    // OpenSSL's own message names neither the key nor the remedy.
  }
  throw new Error(`the ${kind} key is not an Ed25519 key in base64 DER. Copy it from the channel's Secret.`);
}
