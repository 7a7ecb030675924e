// The cost of one join and of one repair, on the real registrar, as the swarm grows a hundredfold.
import { LevelIndex } from "../../topologies/placed/multitree/level-index.ts";
import { TreeNode } from "../../topologies/placed/multitree/tree.ts";
import { seededRandom } from "../../common/base/random.ts";
import { join as joinAs, newRegistrar } from "../../sidecar/core/testing/members.ts";
import { settingsWith } from "../../sidecar/core/testing/settings.ts";
import { atMost, printRows } from "./targets.ts";

const SIZES = [1000, 10_000, 100_000];
const SAMPLES = 3000;
/** What a logarithm grows by over that range, and a quarter for the unevenness of the last level. */
const LOGARITHMIC = Number((1.25 * (Math.log(SIZES.at(-1)) / Math.log(SIZES[0]))).toFixed(2));

// A step is a seat that is filed, or looked at as a parent. Time alone would also measure the processor's caches.
let steps = 0;
for (const [prototype, name] of [
  [LevelIndex.prototype, "set"],
  [TreeNode.prototype, "accepts"],
]) {
  const method = prototype[name];
  prototype[name] = function (a, b) {
    steps++;
    return method.call(this, a, b);
  };
}

function measure(size, meanUpload) {
  const random = seededRandom(1);
  const registrar = newRegistrar(settingsWith({ stripes: 8, latencyMs: 10_000 }));
  const members = [];
  let sessions = 0;
  // The clock stands still, so the periodic work is left out.
  const join = (role, uploadBps) => {
    joinAs(registrar, ++sessions, `${role}-${sessions}`, role, { uploadBps });
    registrar.advance(0);
    return sessions;
  };
  const joinEdge = () => join("edge", 2 * meanUpload * 2e6 * random());
  join("source", 6e6);
  join("store");
  for (let count = 0; count < 8; count++) join("angel", 100e9);
  while (members.length < size - 10) members.push(joinEdge());

  const costs = { join: { steps: 0, ms: 0 }, repair: { steps: 0, ms: 0 } };
  const count = (cost, operation) => {
    const [stepsBefore, startedAtMs] = [steps, performance.now()];
    operation();
    cost.ms += (performance.now() - startedAtMs) / SAMPLES;
    cost.steps += (steps - stepsBefore) / SAMPLES;
  };
  for (let sample = 0; sample < SAMPLES; sample++) {
    const index = Math.floor(random() * members.length);
    count(costs.repair, () => (registrar.sessionClosed(members[index]), registrar.advance(0)));
    count(costs.join, () => (members[index] = joinEdge()));
  }
  return costs;
}

for (const meanUpload of [1.5, 0.8]) {
  console.log(`\nMeasured: the registrar, with edges that upload ${meanUpload} of the bitrate on average`);
  const costs = SIZES.map((size) => measure(size, meanUpload));
  for (const operation of ["join", "repair"]) {
    const each = costs.map((cost) => cost[operation]);
    printRows([
      ...SIZES.flatMap((size, index) => [
        [`${operation} at ${size}, steps`, each[index].steps],
        ["  microseconds", 1000 * each[index].ms],
      ]),
      [`${operation}: steps grow by`, each.at(-1).steps / each[0].steps, atMost(LOGARITHMIC)],
      [`${operation}: time grows by`, each.at(-1).ms / each[0].ms],
    ]);
  }
}
