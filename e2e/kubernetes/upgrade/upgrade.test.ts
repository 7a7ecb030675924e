// It needs an image of each release, in the repository of today's and with the release's name as its tag.
import { expect, test } from "vitest";
import { SAMPLE } from "../../../sidecar/media/testing/streams.ts";
import { releasedCheckout, RELEASES } from "../../compatibility/releases.ts";
import { compare } from "../../support/compare.ts";
import { watch } from "../../support/fixtures.ts";
import { output } from "../../support/tools.ts";
import { Audience } from "../support/audience.ts";
import { ClusterChannel, hasAngel, isReady, WEAK_EDGES } from "../support/cluster-channel.ts";
import { get, IMAGE, kubectl, TARGET, uids } from "../support/kubectl.ts";
import { CHART, CRD, DISTRIBUTION_CRD, POOL_CRD, helm, release } from "../support/release.ts";

const LOOPED = Buffer.concat(Array(20).fill(SAMPLE));
const imagesOf = async (channel) => [...new Set((await channel.pods()).map(({ spec }) => spec.containers[0].image))];
const secretsOf = async ({ selector }) => (await get("secrets", "--selector", selector)).items.map(({ data }) => data);

test.for(RELEASES)(
  "helm upgrade from release $name keeps live channels, their Secrets and their ledgers",
  { timeout: 600_000 },
  async ({ commit, name: tag }, context) => {
    const chart = `${await releasedCheckout(context, commit)}/${CHART}`;
    const repository = IMAGE.replace(/:[^:]*$/, "");
    await helm("uninstall", "halocast", "--wait");
    await kubectl("delete", CRD, POOL_CRD, DISTRIBUTION_CRD);
    await release({ image: { repository, tag } }, chart);

    // One follows the new image. The other is held on its old pods, as the manual advises for an event.
    const [following, held] = [new ClusterChannel("following"), new ClusterChannel("held")];
    await following.apply({ ...WEAK_EDGES, edge: { replicas: 2, upload: "20k" }, playout: { signedUrls: true } });
    await held.apply();
    const { ledger } = await following.until(
      "an angel and a ledger",
      (status) => hasAngel(status) && status.ledger?.podHours > 0,
    );
    await held.until("Ready");
    const audience = await Audience.onEveryNode("held");
    await held.patch({ suspend: true });
    await held.until("suspension", ({ Suspended }) => Suspended);
    const [secrets, heldPods] = [await secretsOf(following), uids(await held.pods())];
    const releasedCli = `${await releasedCheckout(context, commit)}/dist/cli/main.js`;
    const playbackToken = (
      await output(process.execPath, [releasedCli, "token", "following", "--playback", ...TARGET])
    ).trim();
    expect(await imagesOf(following)).toEqual([`${repository}:${tag}`]);

    const upgradedAt = new Date().toISOString();
    await release({}, CHART, "--reset-then-reuse-values");
    const isNew = async (status) =>
      hasAngel(status) && status.edges === 2 && String(await imagesOf(following)) === IMAGE;
    const after = await following.until("the new image", isNew);
    expect(await secretsOf(following)).toEqual(secrets);
    expect(after.image).toMatchObject({ name: IMAGE, previous: `${repository}:${tag}` });
    expect((await get("deployment", "following-source")).spec.strategy.type).toBe("RollingUpdate");
    expect((await get("service", "following-source")).spec.selector["halocast.io/serving"]).toBe("true");
    expect([after.ledger.since, after.ledger.podHours > ledger.podHours]).toEqual([ledger.since, true]);
    for (const viewer of watch((await following.edges()).map(({ http }) => ({ http: `${http}/t/${playbackToken}` })))) {
      await viewer.receive(150_000);
      expect(compare(viewer.bytes, LOOPED)).toBe("exact");
    }

    await held.until(
      "today's operator to hear the old source",
      (status) => isReady(status) && status.observedTime > upgradedAt,
    );
    await audience.expectExact();
    expect(uids(await held.pods())).toEqual(heldPods);
    expect((await held.pods("source"))[0].metadata.labels["halocast.io/serving"]).toBe("true");
    expect((await get("pdb", "held-source")).spec.maxUnavailable).toBe(0);
    await held.patch({ suspend: false });
    await held.until("its new pods", async (status) => isReady(status) && String(await imagesOf(held)) === IMAGE);
  },
);
