# Makes or upgrades Temporal's two schemas. It runs at every start, and changes nothing if they are current.
set -eu
for pair in temporal:temporal temporal_visibility:visibility; do
  tool="temporal-sql-tool --plugin postgres12 --ep 127.0.0.1 -p 5432 -u berth --db ${pair%:*}"
  versions="/etc/temporal/schema/postgresql/v12/${pair#*:}/versioned"
  $tool setup-schema -v 0.0
  $tool update-schema -d "$versions"
done
