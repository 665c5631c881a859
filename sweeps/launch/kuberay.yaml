# One sweep as a job of KubeRay 1.6 or later. Before `kubectl apply -f kuberay.yaml`:
#   - build an image that has vrdist and ray[default] installed, and name it below;
#   - make a volume claim called vrdist for the data and results, which only the head mounts.
# A RayJob that has failed does not start again when it is applied again. Delete it first, with
# `kubectl delete rayjob vrdist`: the new one then goes on from where the sweep was.
# To have pods come and go with the work, set enableInTreeAutoscaling and lower minReplicas.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: vrdist
spec:
  entrypoint: >-
    vrdist sweep +experiment=section_f data_dir=/vrdist/data out=/vrdist/results/section_f
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: 2.61.0  # the image's
    enableInTreeAutoscaling: false
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # the head only drives
      template:
        spec:
          containers:
            - name: ray
              image: &image example.org/you/vrdist:0.2.1
              env:
                - &no-stats {name: RAY_USAGE_STATS_ENABLED, value: "0"}
                - &no-ping {name: RAY_USAGE_STATS_REPORT_URL, value: ""}
                - {name: VRDIST_CACHE_DIR, value: /vrdist/cache}  # checkpoints need its key
              resources:
                limits: {cpu: 2, memory: 8Gi}
              volumeMounts:
                - {name: vrdist, mountPath: /vrdist}
          volumes:
            - name: vrdist
              persistentVolumeClaim: {claimName: vrdist}
    workerGroupSpecs:
      - groupName: workers
        replicas: 4
        minReplicas: 4
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: ray
                image: *image
                env: [*no-stats, *no-ping]
                resources:
                  limits: {cpu: 16, memory: 32Gi}
