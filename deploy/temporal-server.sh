# Starts Temporal's server with the pgx driver, which keeps its statements prepared. That driver ignores PGPASSWORD here,
# and takes the password from a file. One that such a file cannot hold is left to the slower driver.
set -eu
case $PGPASSWORD in
  *' ' | *[[:cntrl:]]*) export DB=postgres12 ;;
  *)
    export DB=postgres12_pgx PGPASSFILE=/tmp/pgpass
    (umask 077 && printf '%s\n' "$PGPASSWORD" | sed 's/[\\:]/\\&/g; s/^/*:*:*:*:/' > "$PGPASSFILE")
    ;;
esac
exec sh /etc/temporal/entrypoint.sh
