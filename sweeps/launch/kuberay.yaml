# One sweep as a job of KubeRay 1.6 or later. Before `kubectl apply -f kuberay.yaml`:
#   - build an image that has vrdist and ray[default] installed, and name it below;
#   - make a volume claim called vrdist for the data and results, which only the head mounts.
# Applying it again after a failure goes on from where the sweep was.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: vrdist
spec:
  entrypoint: >-
    vrdist sweep +experiment=section_f data_dir=/vrdist/data out=/vrdist/results/section_f
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: 2.61.0
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # the head only drives
      template:
        spec:
          containers:
            - name: ray
              image: &image example.org/you/vrdist:0.1.1
              env: &quiet
                - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
                - {name: RAY_USAGE_STATS_REPORT_URL, value: ""}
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
                env: *quiet
                resources:
                  limits: {cpu: 16, memory: 32Gi}
