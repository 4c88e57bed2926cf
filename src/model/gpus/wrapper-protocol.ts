import type { Booking } from './unmanaged.js';

/** What the runner tells the wrapper. */
export interface WrapperAnswer {
  slice?: string;
  booking?: Booking;
  error?: string;
}
