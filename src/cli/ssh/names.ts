/** `ssh dev.berth` reaches the job or workspace `dev`. */
export const HOST_SUFFIX = '.berth';

/** SSH always sends a user's name. This one stands for the user that the container runs as. */
export const OWN_USER = 'berth';
