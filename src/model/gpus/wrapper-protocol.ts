import type { Booking } from './unmanaged.js';

/** The runner's reply to the Docker wrapper. */
export interface WrapperAnswer {
  slice?: string;
  booking?: Booking;
  error?: string;
}
