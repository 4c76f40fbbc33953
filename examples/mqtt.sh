#!/bin/sh
# Follow every topic under sensors/, each with its own monitor. A payload is a number or JSON.
#
#     sh examples/mqtt.sh BROKER PORT [options for streamlrd watch]
#
# If a JSON payload has several numbers, and none is called value, name one with --column.
broker=${1:?give the broker address} port=${2:?give its port}
shift 2
# A pipeline's status is its last command's, so the subscriber's is passed round it.
exec 4>&1
statuses=$({
    { mosquitto_sub -h "$broker" -p "$port" -q 1 -t 'sensors/#' -F '%U\t%t\t%p' || echo $? >&3; } |
        { streamlrd watch --separator tab --time-column 1 --key 2 "$@" >&4 || echo $? >&3; }
} 3>&1)
[ -z "$statuses" ]
