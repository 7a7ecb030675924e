// Which folders may import which. docs/architecture.md draws the same rules. Every folder may import `proto/`.

export const SOURCE_FOLDERS = ["cli", "common", "generators", "operator", "sidecar", "simulator", "topologies"];

const PURE_COMMON = ["common/base/", "common/model/"];
const CONTRACT = "topologies/contract/";

export const DIRECTIONS = [
  {
    files: ["common/"],
    only: ["common/"],
    why: "The operator and the sidecar share common/, so it depends on neither.",
  },
  { files: PURE_COMMON, only: PURE_COMMON, why: "Pure code imports these two folders, so they are pure too." },
  {
    files: ["topologies/"],
    only: ["topologies/", ...PURE_COMMON],
    why: "A topology sees the rest of Halocast only through topologies/contract/.",
  },
  {
    files: ["topologies/distributed/"],
    never: ["topologies/placed/"],
    why: "An edge loads the distributed topologies, and must not load placement code with them.",
  },
  {
    files: ["sidecar/core/"],
    only: ["sidecar/core/", CONTRACT, ...PURE_COMMON],
    why: "The core works with any topology, any transport and any payload.",
  },
  {
    files: ["sidecar/core/peer/"],
    never: ["sidecar/core/registrar/"],
    why: "The peer and the registrar share only sidecar/core/protocol/.",
  },
  {
    files: ["sidecar/core/registrar/"],
    never: ["sidecar/core/peer/"],
    why: "The peer and the registrar share only sidecar/core/protocol/.",
  },
  {
    files: ["sidecar/core/source/"],
    never: ["sidecar/core/peer/", "sidecar/core/registrar/"],
    why: "The rules of failover need neither a peer nor a registrar.",
  },
  {
    files: ["sidecar/drivers/"],
    only: ["sidecar/drivers/", "sidecar/core/", ...PURE_COMMON],
    why: "The simulator runs the drivers too, so they reach the world only through their ports.",
  },
  {
    files: ["sidecar/media/"],
    only: ["sidecar/media/", "common/"],
    why: "Media makes blocks and plays them, and knows nothing of how they travel.",
  },
  {
    files: ["dash", "fmp4", "hls", "mpegts", "packaging", "remux"].map((folder) => `sidecar/media/${folder}/`),
    never: ["common/grpc/", "common/http/", "common/identity/", "common/process/"],
    why: "The media formats and packaging are pure.",
  },
  {
    files: ["sidecar/"],
    only: ["sidecar/", "common/", "topologies/"],
    why: "The sidecar does not load the operator, the CLI or the simulator.",
  },
  {
    files: ["operator/"],
    only: ["operator/", "common/", "topologies/"],
    why: "What the operator shares with the sidecar belongs in common/.",
  },
  {
    files: ["operator/scaling/"],
    only: ["operator/scaling/", ...PURE_COMMON],
    why: "Scaling takes numbers and returns numbers.",
  },
  {
    files: ["operator/kube/"],
    only: ["operator/kube/", "operator/yaml/", "common/"],
    why: "The Kubernetes client knows no Halocast resource.",
  },
  {
    files: ["simulator/"],
    never: ["cli/", "generators/", "operator/kube/", "operator/runtimes/", "sidecar/grpc/", "sidecar/roles/"],
    why: "The simulator has a virtual network and cluster in place of the real ones.",
  },
  {
    files: SOURCE_FOLDERS.filter((folder) => folder !== "topologies").map((folder) => `${folder}/`),
    never: ["topologies/placed/", "topologies/distributed/"],
    except: ["topologies/distributed/index.ts"],
    why: "Shared code finds a topology in the table of topologies, so that a new one needs no change elsewhere.",
  },
];
