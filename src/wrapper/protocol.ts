import type { Booking } from '../model/guests.js';

/** What the runner tells the wrapper. */
export interface WrapperAnswer {
  slice?: string;
  booking?: Booking;
  error?: string;
}
