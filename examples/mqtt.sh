#!/bin/sh
# Follow every topic under sensors/, each with its own monitor. Payloads are plain numbers.
#
#     sh examples/mqtt.sh BROKER PORT [options for streamlrd watch]
broker=${1:?give the broker address} port=${2:?give its port}
shift 2
mosquitto_sub -h "$broker" -p "$port" -q 1 -t 'sensors/#' -F '%U\t%t\t%p' |
    streamlrd watch --separator tab --time-column 1 --key 2 --column 3 "$@"
