//! Finding the homes that an id has, and handing them over.

use std::time::Duration;

use futures::TryStreamExt;
use futures::future::try_join_all;

use crate::access::grants::Manager;
use crate::access::rule::folder_name;
use crate::access::{Access, Grant, Right};
use crate::base::path::TreePath;
use crate::base::web::Refusal;
use crate::config::subject::Subject;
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

    /// Under any of these ids.
    pub(super) async fn all_homes(&self, ids: &[String]) -> Result<Vec<Location>, Refusal> {
        Ok(try_join_all(ids.iter().map(|id| self.homes_in_use(id))).await?.concat())
    }

    /// Returns where the homes are in their stores.
    pub(super) async fn hand_over(
        &self,
        homes: &[Location],
        heir: Option<&str>,
    ) -> Result<Vec<String>, Refusal> {
        for (home, heir) in homes.iter().filter_map(|home| heir.map(|heir| (home, heir))) {
            let grant =
                Grant { subject: Subject::User(heir.into()), right: Right::Manage, deny: false, ends: None };
            self.grant(Manager::OPERATOR, home, grant, &folder_name(home.owner().unwrap_or_default()))
                .await?;
        }
        Ok(homes.iter().map(|home| home.id().to_owned()).collect())
    }
}
