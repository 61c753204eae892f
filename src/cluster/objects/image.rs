//! The name of a container image, in a form that is the same however a pod or a node spells it.

use std::sync::Arc;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Image {
    /// `repository:tag`, or `repository@digest` if it has no tag. Docker Hub's prefixes are left out.
    pub name: Arc<str>,
    /// The digest that pins it.
    pub digest: Option<Arc<str>>,
}

impl Image {
    pub fn read(written: &str) -> Self {
        let prefixes = ["index.docker.io/", "docker.io/", "library/"];
        let short = prefixes.iter().fold(written, |rest, prefix| rest.strip_prefix(prefix).unwrap_or(rest));
        let (tagged, digest) = short.split_once('@').map_or((short, None), |(name, digest)| (name, Some(digest)));
        let name = match (last_segment(tagged).contains(':'), digest) {
            (true, _) => tagged.into(),
            (false, Some(_)) => short.into(),
            (false, None) => format!("{tagged}:latest").into(),
        };
        Self { name, digest: digest.map(Arc::from) }
    }

    pub fn tag(&self) -> Option<&str> {
        last_segment(&self.name).split_once(':').filter(|(base, _)| !base.contains('@')).map(|(_, tag)| tag)
    }

    /// Whether a pod that runs this could have been made from `asked`. Admission may name a mirror, or pin a tag.
    pub fn stands_for(&self, asked: &Self) -> bool {
        let base = |image: &Self| last_segment(&image.name).split([':', '@']).next().map(str::to_owned);
        match &asked.digest {
            Some(digest) => self.digest.as_ref() == Some(digest),
            None => base(self) == base(asked) && self.tag().is_none_or(|tag| Some(tag) == asked.tag()),
        }
    }
}

fn last_segment(name: &str) -> &str {
    name.rsplit('/').next().unwrap_or(name)
}
