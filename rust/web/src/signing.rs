//! The protocol's signatures, checksums and base64, as `python/epi/protocol/signing.py` has them.

use crate::Result;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use sha2::{Digest, Sha256};

pub fn to_base64(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

pub fn from_base64(text: &str) -> Result<Vec<u8>> {
    Ok(URL_SAFE_NO_PAD.decode(text).map_err(|_| "not base64")?)
}

pub fn checksum(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

fn message(purpose: &str, body: &[u8]) -> Vec<u8> {
    [format!("epi 1 {purpose}\n").as_bytes(), &Sha256::digest(body)].concat()
}

fn key_of(secret: &str) -> Result<SigningKey> {
    Ok(SigningKey::from_bytes(from_base64(secret)?[..].try_into()?))
}

/// A volunteer's public key, and its id.
pub fn public_key(secret: &str) -> Result<(String, String)> {
    let key = key_of(secret)?.verifying_key().to_bytes();
    Ok((to_base64(key), checksum(&key)[..16].into()))
}

pub fn sign(secret: &str, request: &[u8]) -> Result<String> {
    Ok(to_base64(key_of(secret)?.sign(&message("request", request)).to_bytes()))
}

pub fn verify(server_key: &str, signature: &str, reply: &[u8]) -> Result<()> {
    let check = || -> Result<()> {
        let key = VerifyingKey::from_bytes(from_base64(server_key)?[..].try_into()?)?;
        let signature = Signature::from_bytes(from_base64(signature)?[..].try_into()?);
        Ok(key.verify_strict(&message("reply", reply), &signature)?)
    };
    Ok(check().map_err(|_| "the reply's signature is wrong")?)
}
