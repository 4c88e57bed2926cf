import type { Booking } from './unmanaged.js';

/** The runner's reply to the Docker wrapper. */
export interface WrapperAnswer {
  slice?: string;
  booking?: Booking;
  /** The booked GPUs' device nodes. Listing them keeps systemd from closing them at a `daemon-reload`. */
  device_nodes?: string[];
  error?: string;
}
