import { createPrivateKey, generateKeyPairSync, sign, verify, type KeyObject } from "node:crypto";
import { Block, type Delivery } from "../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import { pemOf, publicDerOf, publicKeyFrom } from "../../common/identity/keys.ts";
import type { SignedBlock } from "../../common/model/block.ts";

/** The source's Ed25519 key for one epoch. It never leaves the pod, so nobody else can ever sign a block. */
export class EpochSigner {
  /** The public key, in base64 DER. */
  readonly publicKey: string;
  readonly #key: KeyObject;

  /** Makes a new key, unless it is given one in PEM. */
  constructor(privateKey?: string) {
    this.#key = privateKey === undefined ? generateKeyPairSync("ed25519").privateKey : createPrivateKey(privateKey);
    this.publicKey = publicDerOf(this.#key).toString("base64");
  }

  /** The key in PEM, for the pod's registrar process, which signs peer records with it. */
  get privateKey(): string {
    return pemOf(this.#key);
  }

  sign(block: Block): SignedBlock {
    const encoded = Block.encode(block).finish();
    return { ...Block.decode(encoded), encoded, signature: sign(null, encoded, this.#key) };
  }

  signRecord(record: Contact): Uint8Array {
    return sign(null, textOf(record), this.#key);
  }
}

/** Checks blocks and peer records against one epoch's public key. */
export class EpochVerifier {
  readonly #key: KeyObject | undefined;

  constructor(publicKey: string) {
    this.#key = publicKeyFrom(Buffer.from(publicKey, "base64"));
  }

  /** Returns the delivery's block, or nothing if the source did not sign it. */
  verify({ block: encoded, signature }: Delivery): SignedBlock | undefined {
    const isSigned = encoded[0] !== RECORD_MARK && this.#isSigned(encoded, signature);
    return isSigned ? { ...Block.decode(encoded), encoded, signature } : undefined;
  }

  isRecordSigned(record: Contact): boolean {
    return record.signature !== undefined && this.#isSigned(textOf(record), record.signature);
  }

  #isSigned(bytes: Uint8Array, signature: Uint8Array): boolean {
    return this.#key !== undefined && verify(null, bytes, this.#key, signature);
  }
}

/** The first byte of a record's signed text. No protobuf message begins so, so it cannot pass for a block. */
const RECORD_MARK = 0;

/** The part of a peer record that its signature covers. Without attributes it has the form that older edges check. */
export function signedTextOf({ id, role, key, address, zone = "", attributes }: Contact): string {
  if (!attributes) return JSON.stringify([id, role, key, address]);
  const { nat, lan, lanAddress, uploadBps, serial, network, networkAddress, isOpen } = attributes;
  const routed = [network, networkAddress, isOpen];
  const rest = routed.some((field) => field !== undefined) ? routed : [];
  return JSON.stringify([id, role, key, address, zone, [nat, lan, lanAddress, uploadBps, serial, ...rest]]);
}

function textOf(record: Contact): Buffer {
  return Buffer.concat([Buffer.of(RECORD_MARK), Buffer.from(signedTextOf(record))]);
}
