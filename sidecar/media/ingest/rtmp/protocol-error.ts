/** A breach of RTMP's rules or of our limits by the other end. The message is the cause with which the session ends. */
export class ProtocolError extends Error {}
