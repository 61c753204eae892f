//! Turns watched objects into a snapshot for the algorithms: sizes, fit, who may move, and routing.
//!
//! ```text
//! watch, load -> objects -> World -> verdict (may it move?) -> Snapshot -> partition::Problem
//!                             `----> directory, for the readers of traffic
//! ```

pub mod call;
pub mod contacts;
pub mod directory;
pub mod hold;
mod label_index;
pub mod load;
pub mod objects;
pub mod pool;
mod resources;
pub mod scope;
pub mod selector;
pub mod snapshot;
mod table;
pub mod verdict;
pub mod watch;
pub mod world;
