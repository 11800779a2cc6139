// Loaded before Azurite. After ten busy minutes, its sweep of deleted data stops it for half a minute.
// No option turns that off, and the rig does not live long enough to need it.
require("azurite/dist/src/blob/utils/constants").DEFAULT_GC_INTERVAL_MS = 24 * 60 * 60 * 1000;
