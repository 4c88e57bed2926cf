/** The `exec` command that serves SFTP on its stdin and stdout. The runner provides it, so no image has to. */
export const SFTP_COMMAND = 'berth-sftp';
