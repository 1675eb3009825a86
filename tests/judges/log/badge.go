package main

import (
	"bytes"
	"encoding/json"
	"time"

	"github.com/transparency-dev/merkle/proof"
	"github.com/transparency-dev/merkle/rfc6962"
)

type badge struct {
	Attestation          json.RawMessage
	AttestationSignature string          `json:"attestation_signature"`
	LogEntry             json.RawMessage `json:"log_entry"`
	StatusProof          signedObject    `json:"status_proof"`
	CurrentProof         struct {
		treeHead
		LeafIndex     uint64 `json:"leaf_index"`
		Path          []digest
		RootSignature string       `json:"root_signature"`
		TreeHead      signedObject `json:"tree_head"`
	} `json:"current_proof"`
}

type attestation struct {
	SequenceNumber    uint64 `json:"sequence_number"`
	LeafHash          digest `json:"leaf_hash"`
	ProducerSignature string `json:"producer_signature"`
}

type envelope struct {
	Payload struct {
		Producer struct {
			Event     struct{ AnsID string }
			Signature string
		}
	}
}

type statusProof struct {
	LeafHash digest `json:"leaf_hash"`
	Status   string
	Iat, Exp json.RawMessage
}

// instant reads Unix seconds or RFC 3339.
func instant(text json.RawMessage) time.Time {
	if bytes.HasPrefix(text, []byte(`"`)) {
		return decode[time.Time](text)
	}
	return time.Unix(decode[int64](text), 0)
}

func judgeBadge(id string) any {
	text := get("/registration/%s", id)
	keys := fetchKeys()
	b := decode[badge](text)

	keys.verify("attestation_signature", "badge", b.AttestationSignature, b.Attestation)
	attested := decode[attestation](b.Attestation)
	leaf := canonical(b.LogEntry)
	leafHash := rfc6962.DefaultHasher.HashLeaf(leaf)
	require(bytes.Equal(leafHash, attested.LeafHash), "leaf_hash: is not that of log_entry")
	keys.verifyEnvelope(leaf)
	producer := decode[envelope](leaf).Payload.Producer
	require(producer.Event.AnsID == id, "log_entry: is about %q", producer.Event.AnsID)
	require(producer.Signature == attested.ProducerSignature, "producer_signature: is not the entry's")

	p := b.CurrentProof
	head := keys.verifyHead(p.TreeHead)
	require(p.TreeSize == head.TreeSize && p.TreeVersion == head.TreeVersion &&
		bytes.Equal(p.RootHash, head.RootHash), "current_proof: differs from its tree_head")
	require(p.LeafIndex == attested.SequenceNumber, "leaf_index: is not the sequence_number")
	check("path", proof.VerifyInclusion(rfc6962.DefaultHasher, p.LeafIndex, head.TreeSize, leafHash,
		rawPath(p.Path), head.RootHash))
	written := decode[map[string]json.RawMessage](p.TreeHead.Data)["root_hash"]
	keys.verify("root_signature", "log", p.RootSignature, written)

	keys.verify("status_proof", "badge", b.StatusProof.Signature, b.StatusProof.Data)
	status := decode[statusProof](b.StatusProof.Data)
	require(bytes.Equal(status.LeafHash, leafHash), "status_proof: is for another entry")
	expiry := instant(status.Exp)
	require(expiry.After(time.Now()) && expiry.After(instant(status.Iat)), "status_proof: has expired")

	return map[string]any{"status": status.Status, "sequence_number": p.LeafIndex,
		"tree_size": head.TreeSize, "tree_version": head.TreeVersion}
}
