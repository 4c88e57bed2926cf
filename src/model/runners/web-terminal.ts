// A terminal over a WebSocket. Binary messages are the terminal's bytes, and text messages are the JSON below.

export const TERMINAL_PROTOCOL = 'berth.terminal';
/** A browser cannot set a WebSocket's headers, so it offers the token, in base64url, as a second subprotocol. */
export const TOKEN_PROTOCOL = 'berth.token.';

/** The server sends no more output while this many bytes are not acknowledged. */
export const OUTPUT_WINDOW = 2 ** 18;
export const MAX_MESSAGE = 2 ** 16;

/** `exit` or `error` is the last message. */
export type FromTerminal = { type: 'ready' } | { type: 'exit'; code: number } | { type: 'error'; message: string };
export type ToTerminal = { type: 'resize'; columns: number; rows: number } | { type: 'ack'; bytes: number };
