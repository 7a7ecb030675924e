import { credentials, Server, ServerCredentials, type ChannelCredentials, type ChannelOptions } from "@grpc/grpc-js";
import { isIPv6 } from "node:net";

/** The largest block is 64 KiB of payload and its tables. */
const MAX_MESSAGE_BYTES = 256 * 1024;
/** Settings list up to five thousand nodes by name, and a report two thousand pods. */
export const MAX_STEERING_BYTES = 2 * 2 ** 20;

const EITHER_END: ChannelOptions = {
  "grpc.enable_channelz": 0,
  "grpc.max_receive_message_length": MAX_MESSAGE_BYTES,
  "grpc.keepalive_time_ms": 10_000,
  "grpc.keepalive_timeout_ms": 5000,
};

const CLIENT: ChannelOptions = {
  ...EITHER_END,
  // The default of 64 KiB would hold a 50 ms link to about 6 Mbit/s.
  "grpc-node.flow_control_window": 4 * 2 ** 20,
  "grpc.enable_http_proxy": 0,
  "grpc.enable_retries": 0,
  "grpc.service_config_disable_resolution": 1,
  // A new client must not inherit another's back-off.
  "grpc.use_local_subchannel_pool": 1,
  "grpc.initial_reconnect_backoff_ms": 100,
  "grpc.max_reconnect_backoff_ms": 1000,
  "grpc.dns_min_time_between_resolutions_ms": 1000,
};

type ClientClass<Client> = new (address: string, credentials: ChannelCredentials, options: ChannelOptions) => Client;

export function dial<Client>(Client: ClientClass<Client>, address: string, options: ChannelOptions = {}): Client {
  // The explicit scheme keeps an address such as "unix:80" a host and a port.
  return new Client(`dns:${address}`, credentials.createInsecure(), { ...CLIENT, ...options });
}

export function newServer(maxMessageBytes = MAX_MESSAGE_BYTES): Server {
  return new Server({
    ...EITHER_END,
    "grpc.max_receive_message_length": maxMessageBytes,
    "grpc.max_concurrent_streams": 512,
  });
}

/** Returns the port, which the system chooses if it is given as 0. */
export function listen(server: Server, host: string, port: number): Promise<number> {
  return new Promise((resolve, reject) => {
    server.bindAsync(joinAddress(host, port), ServerCredentials.createInsecure(), (error, bound) => {
      if (error) reject(new Error(`cannot serve gRPC on port ${port}: ${error.message}`));
      else resolve(bound);
    });
  });
}

export function joinAddress(host: string, port: number): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}
