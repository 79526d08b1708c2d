package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestHTTPSection(t *testing.T) {
	for section, want := range map[string]struct{ refusal, warning string }{
		"listen: 8080, control: true, password_file: secret":         {},
		"listen: 0.0.0.0:8080":                                       {},
		"listen: off, password_file: secret":                         {},
		"listen: 0.0.0.0:8080, control: true, password_file: secret": {warning: "site.yaml:2: the page's password crosses the network unencrypted"},
		"password_file: secret":                                      {warning: "the page is off"},
		"listen: 8080, control: true":                                {refusal: "site.yaml:2: control lets the page set outputs, so it needs a login"},
		"listen: 8080, password_file: absent":                        {refusal: "cannot be read"},
		"listen: 8080, tls: {cert: secret}":                          {refusal: "needs the key key"},
		"listen: 8080, tls: {cert: secret, key: secret}":             {refusal: "give a PEM certificate"},
	} {
		var problems Problems
		text := oneBus + "http: {" + section + "}\n"
		c := Read(save(t, "site.yaml", text, "secret", "\uFEFFopen sesame\r\n"), []byte(text), &problems)
		refusal := fmt.Sprint(problems.Err())
		warnings := problems.Warnings()
		if problems.Count() != min(len(want.refusal), 1) || !strings.Contains(refusal, want.refusal) ||
			len(warnings) != min(len(want.warning), 1) || !strings.Contains(fmt.Sprint(warnings), want.warning) {
			t.Errorf("%s: got %s and %q, want %+v", section, refusal, warnings, want)
		}
		if strings.Contains(section, "password_file: secret") && c.HTTP.Password != "open sesame" {
			t.Errorf("%s: the password is %q", section, string(c.HTTP.Password))
		}
	}
}
