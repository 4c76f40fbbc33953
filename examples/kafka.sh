#!/usr/bin/env bash
# Follow a Kafka topic, with a monitor for each message key. A payload is a number or JSON.
#
#     bash examples/kafka.sh BROKER TOPIC [options for streamlrd watch, such as --checkpoint FILE]
#
# Messages with no key get a monitor for each partition. Each start reads the topic from its
# beginning. A checkpoint holds each partition's offset, so a restart neither loses nor repeats a
# message. For a long topic, set OFFSET to a time before the stop, as s@MILLISECONDS. Set STOP=1 to
# end at the newest message.
set -o pipefail
broker=${1:?give the broker address} topic=${2:?give the topic}
shift 2
kcat -C -u -q -J -b "$broker" -t "$topic" -o "${OFFSET:-beginning}" ${STOP:+-e} |
    streamlrd watch --key key "$@"
