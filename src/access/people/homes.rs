//! Finding the homes that an id has, and handing them over.

use std::sync::Arc;
use std::time::Duration;

use futures::TryStreamExt;
use futures::future::try_join_all;

use crate::access::grants::Manager;
use crate::access::rule::folder_name;
use crate::access::{Access, AccessError, Grant, Result, Right};
use crate::base::path::TreePath;
use crate::config::subject::Subject;
use crate::namespace::{Caller, Location, Mount, NamespaceError};

const PATIENCE: Duration = Duration::from_secs(10);

impl Access {
    /// Those that hold anything, and why there may be more. A provider that knows each user itself is not asked.
    pub(super) async fn look_for_homes(&self, id: &str) -> (Vec<Location>, Option<AccessError>) {
        let look = async |mount: &Arc<Mount>| {
            let told = |error| match error {
                NamespaceError::Store(error) => error.report(),
                plain => plain.to_string(),
            };
            let home = mount.locate(&Caller::operator(), id, &TreePath::root()).map_err(told)?;
            let holds_any = home.list().try_any(|page| std::future::ready(!page.is_empty()));
            let holds_any = tokio::time::timeout(PATIENCE, holds_any).await.map_err(|_| "no answer")?;
            Ok::<_, String>(holds_any.map_err(told)?.then_some(home))
        };
        let (mut homes, mut doubt) = (Vec::new(), None);
        for mount in
            self.namespace.mounts().iter().filter(|mount| mount.is_per_user() && !mount.is_personal())
        {
            match look(mount).await {
                Ok(home) => homes.extend(home),
                Err(cause) => {
                    doubt = Some(AccessError::Unavailable(format!(
                        "the homes in {} cannot be looked at: {cause}",
                        mount.config.path
                    )));
                }
            }
        }
        (homes, doubt)
    }

    pub(super) async fn homes_in_use(&self, id: &str) -> Result<Vec<Location>> {
        let (homes, doubt) = self.look_for_homes(id).await;
        doubt.map_or(Ok(homes), Err)
    }

    /// Under any of these ids.
    pub(super) async fn all_homes(&self, ids: &[String]) -> Result<Vec<Location>> {
        Ok(try_join_all(ids.iter().map(|id| self.homes_in_use(id))).await?.concat())
    }

    /// The objects that are or would be the homes of these ids.
    pub(super) fn home_objects(&self, ids: &[String]) -> Vec<String> {
        let mounts = self.namespace.mounts();
        let pairs = mounts
            .iter()
            .filter(|mount| mount.is_per_user())
            .flat_map(|mount| ids.iter().map(move |id| (mount, id)));
        let homes =
            pairs.filter_map(|(mount, id)| mount.locate(&Caller::operator(), id, &TreePath::root()).ok());
        homes.map(|home| home.id().to_owned()).collect()
    }

    /// Returns where the homes are in their stores.
    pub(super) async fn hand_over(&self, homes: &[Location], heir: Option<&str>) -> Result<Vec<String>> {
        for (home, heir) in homes.iter().filter_map(|home| heir.map(|heir| (home, heir))) {
            let grant =
                Grant { subject: Subject::User(heir.into()), right: Right::Manage, deny: false, ends: None };
            self.grant(Manager::OPERATOR, home, grant, &folder_name(home.owner().unwrap_or_default()))
                .await?;
        }
        Ok(homes.iter().map(|home| home.id().to_owned()).collect())
    }
}
