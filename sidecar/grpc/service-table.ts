import {
  status,
  type Metadata,
  type ServiceDefinition,
  type UntypedHandleCall,
  type UntypedServiceImplementation,
} from "@grpc/grpc-js";
import type { EventEmitter } from "node:events";
import { swarmIn } from "../../common/grpc/swarm-header.ts";
import { isTransferSwarm, swarmName, type Swarm } from "../../common/model/swarm.ts";

type Call = EventEmitter & { metadata: Metadata };
type Handle = (call: Call, answer?: (error: object) => void) => void;

/** The name under which a handler takes the calls of every swarm that has none of its own. */
const ANY_SWARM = "";
const NO_SUCH_SWARM = { code: status.NOT_FOUND, details: "this peer does not carry that channel or track" };
const NO_SUCH_TRANSFER = {
  code: status.NOT_FOUND,
  details: "this peer does not have that version of the distribution",
};

/** Gives each call to the handler of the swarm that it names. */
export class ServiceTable {
  readonly #register: (definition: ServiceDefinition, implementation: UntypedServiceImplementation) => void;
  readonly #unnamed: Swarm | undefined;
  /** By a method's path, and then by a swarm's name. Invariant: the gRPC server has exactly these paths. */
  readonly #handlers = new Map<string, Map<string, Handle>>();

  /** `register` adds methods to the gRPC server. `unnamed` is the swarm of a call that names none. */
  constructor(
    register: (definition: ServiceDefinition, implementation: UntypedServiceImplementation) => void,
    unnamed: Swarm | undefined,
  ) {
    this.#register = register;
    this.#unnamed = unnamed;
  }

  /** Serves these methods for one swarm, or else for all. Returns what stops that. Open calls are their handler's to end. */
  add(definition: ServiceDefinition, implementation: UntypedServiceImplementation, swarm?: Swarm): () => void {
    const name = swarm ? swarmName(swarm) : ANY_SWARM;
    const added = Object.entries(definition).flatMap(([key, method]) => {
      const handle = implementation[key]?.bind(implementation) as Handle | undefined;
      if (!handle) return [];
      let bySwarm = this.#handlers.get(method.path);
      if (!bySwarm) {
        this.#handlers.set(method.path, (bySwarm = new Map<string, Handle>()));
        this.#register({ [key]: method }, { [key]: this.#dispatcherOf(bySwarm) as UntypedHandleCall });
      }
      return [{ bySwarm: bySwarm.set(name, handle), handle }];
    });
    return () => {
      for (const { bySwarm, handle } of added) if (bySwarm.get(name) === handle) bySwarm.delete(name);
    };
  }

  #dispatcherOf(bySwarm: ReadonlyMap<string, Handle>): Handle {
    return (call, answer) => {
      const swarm = swarmIn(call.metadata) ?? this.#unnamed;
      const handle = (swarm && bySwarm.get(swarmName(swarm))) ?? bySwarm.get(ANY_SWARM);
      if (handle) return handle(call, answer);
      const refusal = swarm && isTransferSwarm(swarm) ? NO_SUCH_TRANSFER : NO_SUCH_SWARM;
      if (answer) answer(refusal);
      else call.emit("error", refusal);
    };
  }
}
