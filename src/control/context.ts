// What callers hand to the functions in this folder. Activities name these types, and never reach into the store.
export type { Writer } from '../store/database.js';
export type { Store } from '../store/store.js';
