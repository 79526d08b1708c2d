package publish

import (
	"strings"

	"gatewayd/internal/config/topic"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
)

func (o *outbox) composeResult(out *format.Out) bool {
	if o.results.waiting.len() == 0 {
		return false
	}
	result := o.results.waiting.pop()
	before := len(out.Messages)
	after := o.last(out)
	o.format.Result(out, result)
	// A result's topic echoes the command's, and one that cannot be sent would be tried for ever.
	if len(out.Messages) > before && !topic.Publishable(out.Messages[before].Topic) {
		out.Messages = out.Messages[:before]
		out.Lost++
	}
	if to := result.ReplyTo; o.mayReplyOn(to.Topic) {
		out.Add(format.Message{
			Topic:       to.Topic,
			Correlation: to.Correlation,
			Payload:     result.AppendJSON(nil),
			QoS:         o.env.MQTT.QoS,
			Once:        true,
			Reply:       true,
		})
	}
	o.results.sent.push(receipt[point.Result]{item: result, after: after, last: o.last(out)})
	o.resultAfter = o.last(out) + resultShare - 1
	return true
}

// mayReplyOn keeps the sender of a command from using the gateway's rights to forge its samples or commands.
func (o *outbox) mayReplyOn(name string) bool {
	if !topic.Publishable(name) || o.env.Routes.InUse(name) {
		return false
	}
	first, _, _ := strings.Cut(name, "/")
	discovery := first == "homeassistant" && o.env.MQTT.HomeAssistant
	return first != "$SYS" && first != "spBv1.0" && !discovery
}

// addReplyTo gives the commands of a message its response topic.
func addReplyTo(reaction *format.Reaction, in format.Message) {
	to := point.ReplyTo{Topic: in.ResponseTopic, Correlation: in.Correlation}
	for i := range reaction.Commands {
		reaction.Commands[i].ReplyTo = to
	}
	for i := range reaction.Refusals {
		reaction.Refusals[i].Command.ReplyTo = to
	}
}
