import { ROLES, type PodRole } from "../../../../common/model/role.ts";
import type { PodOverrides } from "../../../api/pod-overrides.ts";
import type { Resource, ResourceStatus } from "../../../api/resources.ts";
import type { ChannelImage } from "../../../controller/image-rollout.ts";
import type { Platform } from "../../../specs/build-inputs.ts";
import { DISTRIBUTION_ROLES, distributionOverridesOf } from "../../../specs/distribution/pod-templates.ts";
import { overridesOf } from "../../../specs/pod-template.ts";
import { POOL_ROLES, poolOverridesOf } from "../../../specs/pool/pod-templates.ts";
import type { ImageTurn } from "../../../state/observed.ts";
import { isBroken } from "../../../status/image.ts";
import type { OwnedObjects } from "./owned-objects.ts";

/** Holds one channel or pool on the image that it has, until the rollout admits it to the operator's. */
export class ImageHold {
  /** The platform to build the channel's pods for. It is a new object only when the image changes. */
  platform: Platform;
  waitsFor: string | undefined;
  readonly #target: Platform;
  readonly #owned: OwnedObjects;
  readonly #status: ResourceStatus | undefined;
  #found: { image: string | undefined } | undefined;
  #isEdited = false;
  #isAdmitted = false;

  /** `status` is the one that this operator found. */
  constructor(target: Platform, owned: OwnedObjects, status: ResourceStatus | undefined) {
    this.platform = this.#target = target;
    this.#owned = owned;
    this.#status = status;
  }

  get isWaiting(): boolean {
    return this.platform !== this.#target;
  }

  get turn(): ImageTurn {
    const { isWaiting } = this;
    return {
      found: this.#found?.image,
      waitsFor: isWaiting ? this.waitsFor : undefined,
      keepsWorkloads: isWaiting && !this.#isEdited,
    };
  }

  /** Begins a pass. The first call finds the channel's image, and must come before any write. */
  read(resource: Resource): void {
    if (!this.#found) {
      const image = this.#status?.image?.name ?? this.#imageOfWorkloads(resource);
      this.#found = { image };
      if (image !== undefined && image !== this.#target.image) this.platform = { ...this.#target, image };
    }
    if (this.#isAdmitted) this.platform = this.#target;
    const hasFailed = this.#status?.conditions.some(({ reason }) => reason === "ApplyFailed") === true;
    this.#isEdited ||= hasFailed || resource.metadata.generation !== this.#status?.observedGeneration;
  }

  /** Gives the channel the operator's image from its next pass on, so that no pass mixes two images. */
  admit(): void {
    this.#isAdmitted = true;
  }

  /** The channel as the rollout sees it. Its status lags when it has only just been admitted. */
  describe(key: string, resource: Resource, status: ResourceStatus | undefined): ChannelImage {
    const { image: name } = this.#isAdmitted ? this.#target : this.platform;
    const last = status?.image ?? { name: this.#found?.image ?? name, state: "Running" as const };
    const broken = isBroken(status, Date.now());
    return {
      key,
      image: last.name === name ? last : { name, state: "Updating", wasBroken: broken },
      isPaused: resource.spec.suspend,
      isPinned: rolesOf(resource).some(({ isPinned }) => isPinned),
      isBroken: broken,
    };
  }

  /** The image that an earlier operator gave the channel, where its status does not say. */
  #imageOfWorkloads(resource: Resource): string | undefined {
    const workloads = [...this.#owned.objects("Deployment"), ...this.#owned.objects("DaemonSet")];
    const imageOf = ({ role }: { role: PodRole }): string | undefined =>
      workloads.find(
        ({ name, ownerUid }) =>
          name.endsWith(`-${role}`) && (ownerUid ?? resource.metadata.uid) === resource.metadata.uid,
      )?.image;
    return rolesOf(resource)
      .filter(({ isPinned }) => !isPinned)
      .map(imageOf)
      .find(Boolean);
  }
}

/** A resource's roles, and for each whether its podTemplate names an image for Halocast's container. */
function rolesOf(resource: Resource): { role: PodRole; isPinned: boolean }[] {
  return overridesByRole(resource).map(({ role, overrides }) => ({
    role,
    isPinned: overrides?.spec?.containers?.some(({ name, image }) => name === role && image) ?? false,
  }));
}

function overridesByRole(resource: Resource): { role: PodRole; overrides: PodOverrides | undefined }[] {
  if (resource.kind === "FileDistribution")
    return DISTRIBUTION_ROLES.map((role) => ({ role, overrides: distributionOverridesOf(resource, role) }));
  const templates =
    resource.kind === "EdgePool"
      ? POOL_ROLES.map((role) => ({ role, overrides: poolOverridesOf(resource, role) }))
      : ROLES.map((role) => ({ role, overrides: overridesOf(resource, role) }));
  return [...templates, { role: "gateway", overrides: resource.spec.outside?.gateway?.podTemplate }];
}
