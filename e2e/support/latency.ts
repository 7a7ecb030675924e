/**
 * The latency of a channel in a real-time test. An edge plays a block as soon as it has all earlier ones, so a long
 * latency costs a test no time, and lets a process stall for seconds without a block being lost.
 */
export const ROOMY_LATENCY_MS = 8000;
export const ROOMY_QOS = { latency: `${ROOMY_LATENCY_MS}ms` };
