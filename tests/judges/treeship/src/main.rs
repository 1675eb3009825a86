//! Judges what the registry signs with other people's code.
//!
//!     treeship-judge certificate FILE TRUST_STORE
//!     treeship-judge card FILE BASE64_PUBLIC_KEY
//!
//! Prints "accepted", or the reason for refusing and exits with 1.

use base64::{engine::general_purpose::STANDARD, Engine};
use ed25519_dalek::{Signature, VerifyingKey};
use serde_json::{Map, Value};
use std::{env, error::Error, fs, path::Path, process::ExitCode};
use treeship_core::{agent, trust::TrustRootStore};

type Verdict = Result<(), Box<dyn Error>>;

fn certificate(file: &str, store: &str) -> Verdict {
    let certificate = serde_json::from_slice(&fs::read(file)?)?;
    let store = TrustRootStore::open(Path::new(store))?;
    Ok(agent::verify_certificate(&certificate, &store)?)
}

fn card(file: &str, key: &str) -> Verdict {
    let mut document: Map<String, Value> = serde_json::from_slice(&fs::read(file)?)?;
    let cert = document.remove("cert").ok_or("no cert")?;
    let signature = cert["signature"].as_str().ok_or("no signature")?;
    let signature = Signature::from_slice(&STANDARD.decode(signature)?)?;
    let key = VerifyingKey::try_from(STANDARD.decode(key)?.as_slice())?;
    Ok(key.verify_strict(&serde_jcs::to_vec(&document)?, &signature)?)
}

fn main() -> ExitCode {
    let verdict = match env::args().skip(1).collect::<Vec<_>>().as_slice() {
        [kind, file, store] if kind == "certificate" => certificate(file, store),
        [kind, file, key] if kind == "card" => card(file, key),
        _ => Err("usage: treeship-judge certificate FILE TRUST_STORE | card FILE KEY".into()),
    };
    match verdict {
        Ok(()) => {
            println!("accepted");
            ExitCode::SUCCESS
        }
        Err(reason) => {
            println!("{reason:?}");
            ExitCode::FAILURE
        }
    }
}
