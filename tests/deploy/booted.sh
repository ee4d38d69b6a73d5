#!/bin/sh
# The life of a gateway, inside the virtual machine that booted.py starts.
set -eu
[ -e /root/bundle-9.1 ] && grep -q trial.service /proc/cmdline || exit 2
trap 'journalctl --no-pager -n 40 -u foulwatch' EXIT
cd /root
site=/etc/foulwatch/site.yaml

step() { echo "== $(cut -d. -f1 /proc/uptime) s: $*"; }
show() { systemctl show --value -p "$1" foulwatch; }
refused() { if "$@"; then return 1; fi; }
logged() { journalctl --sync && journalctl --no-pager -u foulwatch | grep -q "$1"; }
eventually() {
    for _ in $(seq 60); do
        "$@" && return
        sleep 3
    done
    return 1
}
result_has_k_f() {
    mosquitto_sub -h 127.0.0.1 -t 'foulwatch/+/+/history' -C 1 -W 20 | grep -q '"k_f_ffnn": *[0-9]'
}
runs_release() {
    eventually result_has_k_f
    mosquitto_sub -h 127.0.0.1 -t 'foulwatch/+/health' -C 1 -W 60 | grep -q "\"version\": *\"$1\""
}

step "install; the service reads the serial port and publishes"
systemctl start mosquitto
bundle/install.py --site site.yaml
first=$(foulwatch --version | cut -d' ' -f2)
runs_release "$first"
logged "on onnxruntime"
[ "$(stat -c %U "/proc/$(show MainPID)")" = foulwatch ]
[ "$(stat -c %U:%G:%a /dev/ttyS0)" = root:dialout:660 ]
foulwatch status $site

step "with plant and broker away for three watchdog periods, there is no restart"
mkdir /etc/systemd/system/foulwatch.service.d
printf '[Service]\nWatchdogSec=30\n' >/etc/systemd/system/foulwatch.service.d/quick.conf
systemctl daemon-reload
systemctl restart foulwatch
pid=$(show MainPID)
echo "plant: off"
systemctl stop mosquitto
sleep 90
systemctl start mosquitto
eventually mosquitto_pub -h 127.0.0.1 -t listening -n
refused result_has_k_f
echo "plant: on"
eventually result_has_k_f
[ "$(show MainPID)" = "$pid" ]

step "a bad site file is refused and the old one runs on; a good one is taken"
echo "pol: 1 s" >>$site
refused systemctl reload foulwatch
kill -HUP "$pid"
eventually logged "not reloaded"
eventually result_has_k_f
cp site.yaml $site
systemctl reload foulwatch
eventually logged "reloaded the site file"
[ "$(show MainPID)" = "$pid" ]

step "a daemon that hangs is restarted"
kill -STOP "$pid"
eventually logged "Watchdog timeout"
eventually result_has_k_f
[ "$(show NRestarts)" = 1 ]

step "upgrade"
bundle-9.0/install.py
runs_release 9.0

step "an upgrade that does not start is taken back"
refused bundle-9.1/install.py
runs_release 9.0

step "rollback"
foulwatch-setup rollback
runs_release "$first"

step "uninstall, then purge"
foulwatch-setup uninstall
[ "$(show ActiveState)" = inactive ]
[ -s /var/lib/foulwatch/history.db ]
bundle/install.py uninstall --purge
refused id foulwatch
[ ! -e /var/lib/foulwatch ]

trap - EXIT
echo "every step passed"
