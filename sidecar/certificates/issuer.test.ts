import { expect, test } from "vitest";
import { Authority } from "../../common/identity/authority.ts";
import { Identity } from "../../common/identity/identity.ts";
import { newRootSecret, Root } from "../../common/identity/root.ts";
import { uploadFields } from "../../common/model/upload.ts";
import { settingsWith } from "../core/testing/settings.ts";
import { siteOf } from "../core/registrar/state/sites.ts";
import { Issuer } from "./issuer.ts";

const root = new Root(newRootSecret());
const authority = new Authority(await root.authority(1));

test.for([
  [3e6, undefined, undefined, "3000000"],
  ["auto", undefined, undefined, "auto up to 100000000"],
  [3e6, "auto", undefined, "auto up to 100000000"],
  ["auto", 2e6, undefined, "2000000"],
  ["auto", 2e6, 50e6, "2000000"],
  ["auto", undefined, 50e6, "auto up to 50000000"],
  [3e6, undefined, "auto", "auto up to 3000000"],
  [3e6, 6e6, "auto", "auto up to 6000000"],
  [3e6, "auto", 0, "auto up to 0"],
])(
  "with %s in the spec, %s in the invitation and %s on the edge, the upload is %s",
  async ([spec, invited, asked, upload]) => {
    const settings = settingsWith({ uploadBps: { edge: 3e6 }, isUploadAuto: spec === "auto" });
    const invitation = await root.invite({
      id: "t1",
      channel: "news",
      role: "edge",
      maxUses: 1,
      ...uploadFields(invited),
    });
    const identity = new Identity(authority.root);
    const application = { invitation, name: "shop", publicKey: identity.publicDer, zone: "", ...uploadFields(asked) };
    const { certificate } = await new Issuer(authority, () => settings).enrol(application);
    identity.adopt(certificate.chain);
    const { uploadBps, isUploadAuto } = siteOf({ role: "edge", credential: identity.credential }, settings);
    expect(`${isUploadAuto ? "auto up to " : ""}${uploadBps}`).toBe(upload);
  },
);
