//! Why a pod is where it is, or why a move was made, in sentences.

pub mod migration;
pub mod pods;
pub mod subject;
