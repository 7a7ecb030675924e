import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { PeerMessage, RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import type { SignedBlock } from "../../common/model/block.ts";
import type { PeerAction } from "../../sidecar/core/peer/shared/actions.ts";
import type { Random } from "../../common/base/random.ts";
import type { Finding, RegistrarAction } from "../../sidecar/core/registrar/state/actions.ts";
import type { Host } from "./host.ts";
import type { Medium } from "./pipe.ts";

/** Sees what one host does, from outside. */
export interface HostWatcher {
  acted(action: PeerAction): void;
  /** It has opened a connection to another peer. */
  dialled?(): void;
  received(from: Contact, block: SignedBlock, isNew: boolean, sender: Host): void;
  ended(): void;
}

/** Sees what a swarm does, from outside. */
export interface Watcher {
  started(host: Host): HostWatcher;
  /** A block that the encoder gave, whether or not a source was there to take it. */
  encoded(block: SignedBlock): void;
  /** One batch of the registrar's actions, each with the peer that it is for. */
  directed(actions: readonly [Host, RegistrarAction][]): void;
  found(finding: Finding): void;
}

export interface Session {
  tell(message: PeerMessage): void;
  close(): void;
}

export interface SessionListener {
  hear(message: RegistrarMessage): void;
  closed(): void;
}

/** What a host sees of all that is round it. */
export interface World extends Medium {
  readonly random: Random;
  readonly watcher: Watcher;
  /** Replaces the market levels and the strata by which edges are ranked, in an experiment. */
  readonly ranking: (() => number) | undefined;
  /** The living hosts, by key. */
  readonly hosts: Map<string, Host>;
  openSession(host: Host, listener: SessionListener): Session;
}

/** How long a call to an address with nobody behind it takes to fail. */
export const REFUSAL_MS = 50;
