import { output, unavailable } from "../../support/tools.ts";
import { until } from "../../support/until.ts";
import { IMAGE, kubectl, workers } from "./kubectl.ts";

/** A command from the environment, for what kubectl cannot do. Without it the test skips; in CI it fails. */
function command(context, variable) {
  const words = process.env[variable]?.split(" ");
  if (!words) unavailable(context, `needs ${variable}. See docs/testing.md`);
  return (...args) => output(words[0], [...words.slice(1), ...args]);
}

export function hosts(context) {
  const onNode = command(context, "HALOCAST_TEST_ON_NODE");
  return {
    crashApiServer: command(context, "HALOCAST_TEST_CRASH_API"),
    /** Drops all that a node sends or is sent, until the test ends. */
    async cutOff(node) {
      const chain = (name, hook, side) =>
        `chain ${name} { type filter hook ${hook} priority -500; ${side} "eth0" drop; };`;
      await onNode(
        node,
        "nft",
        `table inet cut { ${chain("in", "prerouting", "iifname")} ${chain("out", "postrouting", "oifname")} }`,
      );
      context.onTestFinished(async () => {
        await onNode(node, "nft", "delete table inet cut");
        await kubectl("wait", "--for=condition=Ready", "--timeout=120s", `node/${node}`);
        await until("the node to take pods again", async () => (await workers()).includes(node), { everyMs: 500 });
      });
    },
    /** Gives the suite's image another name on these nodes. No other node can pull it. */
    async tagImage(name, nodes) {
      for (const node of nodes)
        await onNode(node, "ctr", "--namespace", "k8s.io", "images", "tag", "--force", IMAGE, name);
    },

    /** Signals a pod's process from outside, since the first process of a container cannot be stopped from within. */
    signal({ spec, status }, name) {
      const id = status.containerStatuses[0].containerID.split("//")[1];
      return onNode(spec.nodeName, "ctr", "--namespace", "k8s.io", "tasks", "kill", "--signal", name, id);
    },
  };
}
