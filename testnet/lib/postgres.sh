# shellcheck shell=bash disable=SC2154 # testnet/run sets the variables.
# A private PostgreSQL cluster.

# PostgreSQL refuses to run as root, and the user that it runs as instead may be barred from the
# folders above D. So it is handed its own folder as an open descriptor.
readonly postgres_home=/proc/self/fd/7
as_postgres=(env --chdir=/ LC_ALL=C)
if ((EUID == 0)); then as_postgres+=(setpriv --reuid=postgres --regid=postgres --clear-groups); fi

postgres_url() { echo "postgresql://postgres:$(<password)@127.0.0.1:$port_postgres/$1"; }

postgres_sql() {
  PGPASSWORD=$(<password) PGCONNECT_TIMEOUT=5 "$postgres_bin/psql" --no-psqlrc --quiet \
    --set ON_ERROR_STOP=1 "postgresql://postgres@127.0.0.1:$port_postgres/postgres?sslmode=disable"
}

postgres_ports() { echo "$port_postgres"; }

postgres_prepare() {
  mkdir data
  openssl rand -hex 16 >password
  if ((EUID == 0)); then
    chmod 711 .
    chown postgres: data password
  fi
  # SCRAM would spend milliseconds on each connection to stretch a password that is random.
  "${as_postgres[@]}" "$postgres_bin/initdb" --pgdata "$postgres_home/data" --username postgres \
    --auth md5 --pwfile "$postgres_home/password" --encoding UTF8 --locale C --no-sync \
    --no-instructions 7<.
  render postgresql.conf.in >>data/postgresql.conf
}

postgres_run() {
  # Left by kill -9. Its pid may be another process's by now, which would block the start.
  rm -f data/postmaster.pid
  daemon "${as_postgres[@]}" "$postgres_bin/postgres" -D "$postgres_home/data" \
    -p "$port_postgres" 7<.
}

postgres_ready() { accepts_connections "$port_postgres" && postgres_sql <<<'SELECT 1'; }

postgres_started() {
  postgres_sql <<'SQL'
SELECT 'CREATE DATABASE ans' WHERE NOT EXISTS (SELECT FROM pg_database WHERE datname = 'ans') \gexec
SQL
}

postgres_env() {
  variable ANS_DATABASE_URL "$(postgres_url ans)"
  variable ANS_TESTNET_POSTGRES "$(postgres_url postgres)"
}
