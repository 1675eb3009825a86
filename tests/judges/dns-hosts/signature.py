"""Prints, for each request on standard input, whether botocore would have signed it alike.

Usage: signature.py KEY_ID SECRET. moto's own check turns down even boto3's requests to Route 53.
"""

import json
import re
import sys

from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials


def main() -> None:
    signer = SigV4Auth(Credentials(sys.argv[1], sys.argv[2]), "route53", "us-east-1")
    for sent in json.load(sys.stdin):
        headers = {name.lower(): value for name, value in sent["headers"]}
        claimed = dict(re.findall(r"(\w+)=([^,\s]+)", headers["authorization"]))
        request = AWSRequest(
            method=sent["method"],
            url="http://" + headers["host"] + sent["target"],
            data=sent["body"].encode(),
            headers={name: headers[name] for name in claimed["SignedHeaders"].split(";")},
        )
        request.context["timestamp"] = headers["x-amz-date"]
        text = signer.string_to_sign(request, signer.canonical_request(request))
        print(signer.signature(text, request) == claimed["Signature"])


main()
