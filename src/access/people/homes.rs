//! Which homes an id has.

use std::time::Duration;

use futures::TryStreamExt;

use crate::access::Access;
use crate::base::path::TreePath;
use crate::base::web::Refusal;
use crate::namespace::{Caller, Location};

const PATIENCE: Duration = Duration::from_secs(10);

impl Access {
    /// Those that hold anything. A provider that knows each user itself is not asked.
    pub(super) async fn homes_in_use(&self, id: &str) -> Result<Vec<Location>, Refusal> {
        let mut homes = Vec::new();
        for mount in
            self.namespace.mounts().iter().filter(|mount| mount.is_per_user() && !mount.is_personal())
        {
            let home = mount.locate(&Caller::operator(), id, &TreePath::root())?;
            let holds_any = home.list().try_any(|page| std::future::ready(!page.is_empty()));
            match tokio::time::timeout(PATIENCE, holds_any).await {
                Ok(Ok(holds_any)) => homes.extend(holds_any.then_some(home)),
                failure => {
                    let cause = failure.ok().and_then(Result::err).map_or("no answer".into(), |it| it.reason);
                    let mount = &mount.config.path;
                    return Err(Refusal::unavailable(format!(
                        "the homes in {mount} cannot be looked at: {cause}"
                    )));
                }
            }
        }
        Ok(homes)
    }
}
