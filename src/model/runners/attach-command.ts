/** The `exec` command that joins the terminal of a job with the `terminal` constraint, and starts no process. */
export const ATTACH_COMMAND = 'berth-attach';
