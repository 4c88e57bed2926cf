export const JUPYTER_PORT = 8888;

/** The shell's code for a command that it cannot find. */
export const NO_JUPYTER_EXIT_CODE = 127;

/**
 * JupyterLab gets no token, since Berth's proxy does the login. It must therefore listen only on the container's
 * loopback, which no other container can reach. `ServerApp.token` is the name that JupyterLab 3 knows.
 */
const SCRIPT = `
[ -w "$HOME" ] || export HOME=/tmp
[ "$PWD" != / ] || [ -w / ] || cd
[ -n "$SHELL" ] || export SHELL="$(command -v bash || echo /bin/sh)"
PATH=$PATH:$HOME/.local/bin
exec jupyter-lab --no-browser --allow-root --ip=127.0.0.1 --port=${JUPYTER_PORT} --ServerApp.port_retries=0 \\
  --ServerApp.token= --ServerApp.password= --IdentityProvider.token=`;

export const JUPYTER_COMMAND = ['/bin/sh', '-c', SCRIPT.trim()];
