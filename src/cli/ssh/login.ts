/**
 * Docker sets HOME from /etc/passwd, but not SHELL or USER. The shell is not a login shell, since many an /etc/profile
 * would replace the image's PATH. Only built-in commands are used, since the image may have no others.
 */
const LOGIN = `
while read -r key uid _; do [ "$key" = Uid: ] && break; done </proc/self/status
name= shell=
[ -r /etc/passwd ] && while IFS=: read -r name _ id _ _ _ shell; do
  [ "$id" = "$uid" ] && break
  name= shell=
done </etc/passwd
case $shell in */nologin | */false | /bin/sh) shell= ;; esac
[ -x "$shell" ] || shell=$(command -v bash) || shell=/bin/sh
export SHELL="$shell"
[ -z "$name" ] || export USER="$name" LOGNAME="$name"
cd 2>/dev/null
exec "$shell" "$@"`;

/** What sshd would run: the user's shell in its home, with a command line or, if that is empty, reading stdin. */
export const loginCommand = (line: string) => ['/bin/sh', '-c', LOGIN, 'sh', ...(line ? ['-c', line] : [])];
