package config

import (
	"crypto/tls"
	"fmt"
)

// TLS names the files of a TLS session, by paths that do not depend on the working folder.
type TLS struct {
	CA, Cert, Key string
	ServerName    string
	ALPN          []string
}

// KeyPair reads Cert and Key anew.
func (t TLS) KeyPair() (*tls.Certificate, error) {
	const limit = 1 << 20
	cert, err := readAtMost(t.Cert, limit)
	if err != nil {
		return nil, fmt.Errorf("cert: %w", err)
	}
	key, err := readAtMost(t.Key, limit)
	if err != nil {
		return nil, fmt.Errorf("key: %w", err)
	}
	pair, err := tls.X509KeyPair(asUTF8(cert), asUTF8(key))
	return &pair, err
}
