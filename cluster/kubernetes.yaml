# A cluster for the Dask Kubernetes operator. It fits the schema that the operator ships, but has
# never been run on Kubernetes.
#
# Replace l1dist:latest with an image in which l1dist and its extra `s3` are installed, then:
#   kubectl apply -f cluster/kubernetes.yaml
#   kubectl port-forward svc/l1dist-scheduler 8786
#   l1dist solve s3://bucket/A.zarr --lam-ratio 0.1 --scheduler 127.0.0.1:8786 --coordinator scheduler
#
# The service is internal. Any pod that reaches it can run code on the cluster, so restrict it with
# a network policy in a shared namespace.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: l1dist
spec:
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: l1dist:latest
          imagePullPolicy: IfNotPresent
          # The preload keeps an autoscaler from retiring the coordinator.
          args: [dask, scheduler, --no-dashboard, --preload, l1dist._execution.downscaling]
          ports:
            - { name: tcp-comm, containerPort: 8786, protocol: TCP }
            - { name: http-dashboard, containerPort: 8787, protocol: TCP }
          readinessProbe:
            httpGet: { port: http-dashboard, path: /health }
            initialDelaySeconds: 5
        # The coordinator shares the scheduler's pod, and so its host.
        - name: coordinator
          image: l1dist:latest
          imagePullPolicy: IfNotPresent
          env:
            - name: POD_IP
              valueFrom: { fieldRef: { fieldPath: status.podIP } }
          args:
            [dask, worker, "tcp://$(POD_IP):8786", --name, coordinator, --no-dashboard,
             --resources, l1dist-coordinator=1, --nthreads, "4", --memory-limit, 16GiB]
          resources:
            limits: { cpu: "4", memory: 16Gi }
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: l1dist
        dask.org/component: scheduler
      ports:
        - { name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm }
        - { name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard }
  worker:
    replicas: 8
    spec:
      containers:
        - name: worker
          image: l1dist:latest
          imagePullPolicy: IfNotPresent
          args:
            [dask, worker, --name, $(DASK_WORKER_NAME), --no-dashboard, --nthreads, "4",
             --memory-limit, 4GiB]
          resources:
            limits: { cpu: "4", memory: 4Gi }
