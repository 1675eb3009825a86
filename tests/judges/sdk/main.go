// Command sdk drives the official Go SDK against a testnet, whose env file must have been loaded.
// DIR holds identity.key, identity.pem and server.pem.
//
//	sdk life v1|v2 HOST      takes a new agent from registration to revocation
//	sdk accepts ID HOST DIR  every verifier must accept the agent
//	sdk refuses ID HOST DIR  and here, refuse it
//	sdk call ID HOST DIR PEER IP:PORT  calls PEER as the agent, with DPoP
//	sdk serve HOST DIR PORT  takes calls with DPoP; DIR also holds server.key
package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"log"
	"net/url"
	"os"
	"path/filepath"
)

var ctx = context.Background()

func main() {
	log.SetFlags(log.Lshortfile)
	args := os.Args[1:]
	switch {
	case len(args) == 3 && args[0] == "life":
		life(args[1], args[2])
	case len(args) == 4 && args[0] == "accepts":
		accepts(load(args[1], args[2], args[3]))
	case len(args) == 4 && args[0] == "refuses":
		refuses(load(args[1], args[2], args[3]))
	case len(args) == 6 && args[0] == "call":
		callWithProof(load(args[1], args[2], args[3]), args[4], args[5])
	case len(args) == 4 && args[0] == "serve":
		serveWithProofs(args[1], args[2], args[3])
	default:
		log.Fatal("usage: see the top of main.go")
	}
}

func load(id, host, dir string) agent {
	path := func(name string) string { return filepath.Join(dir, name) }
	identity := must(tls.LoadX509KeyPair(path("identity.pem"), path("identity.key")))
	server := certificate(string(must(os.ReadFile(path("server.pem")))))
	return agent{id, host, identity.PrivateKey, identity.Leaf, server}
}

// The SDK's defaults are real hosts, so every address is given, and must be loopback.
func address(variable string) string {
	value := os.Getenv(variable)
	expect(must(url.Parse(value)).Hostname() == "127.0.0.1", variable, "is not on loopback")
	return value
}

func must[T any](value T, err error) T {
	if err != nil {
		fail(err)
	}
	return value
}

func expect(holds bool, what ...any) {
	if !holds {
		fail(what...)
	}
}

func fail(what ...any) {
	_ = log.Output(3, fmt.Sprintln(what...))
	os.Exit(1)
}
